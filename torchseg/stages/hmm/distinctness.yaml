# A logistic regression on pairs of clusters of digits, an4, an4-digits and arabic, then adjusted on the same corpora.
# scripts/fit_weights.py fits them again.
distance: 3.5
size: 1.5
speakers: 2.5
context: 3.0
duration: 1.5
loss: 2.5
bias: 0.0765412453
