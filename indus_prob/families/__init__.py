"""The built-in families. Each is announced here, and imported when it is first asked for."""

from indus_prob.models.registry import ANY_ENDING, announce, announce_opener

announce("ngram", f"{__name__}.ngram.model", reads=ANY_ENDING)
announce("bayesian", f"{__name__}.bayesian.model")
announce("hmm", f"{__name__}.hmm")
announce("pcfg", f"{__name__}.pcfg.model", reads=".pcfg")
announce("lexicon", f"{__name__}.lexicon.model")
announce("recurrent", f"{__name__}.recurrent.model")
announce("mixture", f"{__name__}.mixture")
announce("copies", f"{__name__}.copies.model")
announce_opener("program", f"{__name__}.program.model", "Program")
