"""ATEC (Wong and Kit 2010), a metric of word choice and word order.

`stages` picks the language's resources, `matching` finds which words match, `alignment` joins the
matches into phrases, `evidence` measures the phrases, and `metric` applies the paper's formula.
"""
