defaults:
  - _self_
  - corpus: default
  - model: ngram
  - smoothing: witten_bell
  - launcher: basic
  - experiment: paper
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
device: cpu
threads: null # for each job; null leaves it to torch
output: null # the folder of a run or a sweep; null makes one under outputs/
plugins: [] # Python files that define families or smoothing methods
font: null # for figures whose signs the default lacks: a font's name, or the path of its file
unused: [] # groups that the experiment does not read, so that setting them is refused

corpus:
  name: null
  fallback: null # stands in if the user does not have `name`
  clean: false # true, or a list of steps
  where: {} # as in +corpus.where.site=Harappa
  west_asia: null # a filter that picks the texts found in West Asia
  signs: null
  separator: auto
  direction: null
  column: null
  id_column: null
  sheet: null
  encoding: null
  skip_rows: 0
  max_gap: 5
  notation: null
  skip_bad_rows: false
  marks: null # as in "corpus.marks=['lacuna=...']", or a mapping
  lines: false

evaluation:
  folds: 5
  seed: ${seed} # of the shuffle
  folds_file: null # each text's fold on a line of its own, in place of the shuffle

hydra:
  job:
    chdir: false
  run:
    dir: ${indus_prob.folder:${output},${study},${now:%Y-%m-%d_%H-%M-%S_%f}}
  sweep:
    dir: ${indus_prob.folder:${output},${study},${indus_prob.sweep:${hydra.overrides.task}}}
    subdir: ${indus_prob.job:${hydra.overrides.task}}
  callbacks:
    plan:
      _target_: indus_prob.runs.planning.Planner
