"""Inference for any model that can step from sign to sign.

`stepping` scores and samples intact texts. A damaged text is restored by `rescoring` the fillings that `proposals`
gives, and `lone_gaps` scores those of one lost sign without spelling them out. `alignments` turns any engine's best
fillings into best readings, and `matching` finds the fillings that spell a text of a list.
"""
