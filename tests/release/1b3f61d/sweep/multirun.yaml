hydra:
  run:
    dir: ${indus_prob.folder:${output},${study},${now:%Y-%m-%d_%H-%M-%S_%f}}
  sweep:
    dir: ${indus_prob.folder:${output},${study},${indus_prob.sweep:${hydra.overrides.task}}}
    subdir: ${indus_prob.job:${hydra.overrides.task}}
  launcher:
    _target_: hydra._internal.core_plugins.basic_launcher.BasicLauncher
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: ${hydra.job.name}
    header: '${hydra.help.app_name} is powered by Hydra.

      '
    footer: 'Powered by Hydra (https://hydra.cc)

      Use --hydra-help to view Hydra specific help

      '
    template: '${hydra.help.header}

      == Configuration groups ==

      Compose your configuration from those groups (group=option)


      $APP_CONFIG_GROUPS


      == Config ==

      Override anything in the config (foo.bar=value)


      $CONFIG


      ${hydra.help.footer}

      '
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  job_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  env: {}
  mode: MULTIRUN
  searchpath: []
  callbacks:
    plan:
      _target_: indus_prob.runs.planning.Planner
  output_subdir: .hydra
  overrides:
    hydra:
    - hydra.mode=MULTIRUN
    task:
    - experiment=perplexity
    - corpus=file
    - corpus.path='seals.csv'
    - model=copies
    - evaluation.folds=2,3
    - output='sweep'
  job:
    name: launch
    chdir: false
    override_dirname: corpus.path='seals.csv',corpus=file,evaluation.folds=2,3,experiment=perplexity,model=copies,output='sweep'
    id: ???
    num: ???
    config_name: config
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: /tmp/study
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: indus_prob.conf
      schema: pkg
      provider: main
    - path: ''
      schema: structured
      provider: schema
    output_dir: ???
    choices:
      experiment: perplexity
      launcher: basic
      smoothing: witten_bell
      model: copies
      corpus: file
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: none
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
seed: 0
device: cpu
threads: null
output: sweep
plugins: []
font: null
unused: []
corpus:
  name: null
  fallback: null
  clean: false
  where: {}
  west_asia: null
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
  path: seals.csv
evaluation:
  folds: 5
  seed: ${seed}
  folds_file: null
model:
  family: copies
  base:
    family: ngram
    order: 3
    smoothing: modified_kneser_ney
  discount: null
  concentration: null
  seed: ${seed}
smoothing:
  name: witten_bell
study: perplexity
headline: perplexity
