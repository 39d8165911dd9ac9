"""What a notebook shows of corpora and results."""

import numpy as np

import indus_prob as ip
from indus_prob.analysis.evaluation import cross_validate
from indus_prob.analysis.splits import fold_splits


def test_corpora_restorations_and_evaluations_in_a_notebook(write):
    corpus = ip.read_corpus(
        write(
            "a.csv", "id,site,text\n1018.10,<b>,267 99 *48\n" + "".join(f"T{n},Ur,{8 + n % 3} 342\n" for n in range(30))
        )
    )
    assert corpus.to_pandas().iloc[0].to_dict() == {"id": "1018.10", "text": "267 99 *48", "site": "<b>"}
    assert (
        "&lt;b&gt;" in corpus._repr_html_(),
        corpus._repr_html_().count("<tr>"),
        "21 more" in corpus._repr_html_(),
    ) == (True, 11, True)
    restored = ip.load_model().restore(corpus, 2)
    frame = restored.to_pandas()
    assert (len(frame), frame["reading"][0], frame["probability"][1]) == (
        32,
        "267 99 48",
        restored[0].readings[1].probability,
    )
    assert all("267 99 <mark>48</mark>" in own._repr_html_() for own in (restored, restored[0]))
    result = cross_validate(ip.fit, corpus, fold_splits(np.arange(len(corpus)) % 2))
    assert tuple(result.to_pandas().set_index("measure").loc["perplexity"]) == result.perplexity()
    assert ("perplexity" in result._repr_html_(), len(repr(result)) < 80) == (True, True)


def test_a_notebook_draws_glyphs_where_the_user_has_the_font(data):
    page = ip.parse_texts(["390 740"], "wells")._repr_html_()
    assert page.index(chr(0xE000 + 740)) < page.index(chr(0xE000 + 390))
    assert "@font-face" in page
    assert len(page) < 20_000
