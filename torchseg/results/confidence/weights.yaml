# The weights of a logistic regression on graph clusters of libri and mboshi.
# scripts/fit_weights.py fits them again.
cohesion: 12.4
support: 4.9
duration: 0.8
freedom: 0.4
bias: -11.4
