# The weights of a logistic regression on development runs of `auto` on libri, kichwa and yoruba.
# scripts/fit_weights.py fits them again.
cohesion: 7.9
support: 7.4
duration: 0.8
freedom: 0.2
change: 0.5
variety: 0.8
clarity: 11.65
bias: -17.35
