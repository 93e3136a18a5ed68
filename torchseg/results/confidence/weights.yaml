# The weights of a logistic regression on development runs of `auto` on libri, kichwa and yoruba.
# scripts/fit_weights.py fits them again.
cohesion: 9.4
support: 7.5
duration: 0.8
freedom: 0.5
change: 1.1
variety: 1.25
bias: -12.9
