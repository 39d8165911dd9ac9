"""Example programs and plugins. They are installed as `indus_prob.examples`."""
