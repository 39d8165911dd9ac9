"""Draw the commonest signs where `low_rank` puts them: python embedding.py CORPUS PICTURE [STEPS]."""

import sys

import numpy as np
from low_rank import low_rank
from matplotlib.figure import Figure

import indus_prob as ip

name, picture, *steps = sys.argv[1:]
corpus = ip.read_corpus(name)
model = ip.fit(corpus, low_rank, steps=int(steps[0]) if steps else 800)
common = np.argsort(-corpus.sign_counts())[:50]
vectors = np.hstack([model.draws[site].mean((0, 1))[common] for site in ("before", "after")])
places, spreads, _ = np.linalg.svd(vectors - vectors.mean(0), full_matrices=False)
places = places[:, :2] * spreads[:2]

figure = Figure((6, 4.5), layout="constrained")
axes = figure.subplots()
axes.scatter(*places.T, s=6)
for sign, place in zip(common, places, strict=True):
    axes.annotate(corpus.signs.signs[sign], place, (2, 2), textcoords="offset points", size=7)
axes.set(title=f"Signs of {corpus.name} that keep like company", xlabel="first component", ylabel="second component")
figure.savefig(picture, dpi=130)
