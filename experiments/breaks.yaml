# Signs cut from the edges of held-out objects' texts, and restored by each model.
defaults:
  - override /corpus: m77

study: breaks
headline: copies_top_1
unused: [model, smoothing]
corpus:
  clean: false # copies and damage are part of the test
breaks:
  file: null # a CSV of id, fold, cut_start and cut_end for each line; null makes them from evaluation.seed
  site: null # a site to hold out, in place of the folds
  by: null # columns of metadata by which to divide the results; null takes object_type and site where they exist
  least_texts: 30 # for a value of such a column to be shown
  coverage: 0.9
  sets: [copies] # the models whose sets are tried too
  only: null # a list of names from `models`
  models: # all get the same training lines, and gains are taken from the first
    # Add your own with +breaks.models.best='{family: copies, base: mixture}'.
    witten_bell_2: {family: ngram, order: 2, smoothing: witten_bell, clean: false}
    modified_kneser_ney_3: {family: ngram, order: 3, smoothing: modified_kneser_ney, clean: false}
    copies_base: {family: ngram, order: 3, smoothing: modified_kneser_ney, clean: [repeated]} # drops repeats, as in copies
    copies: {family: copies}
