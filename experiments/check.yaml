# Corpora drawn from a model's prior and posterior, beside the real one.
study: check
headline: unlike
check:
  replicas: 100
