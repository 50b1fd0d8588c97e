"""Word-group matching for Hindi (Tripathi and Kansal 2017).

`analysis` cuts text into groups, `matching` compares their words, `evidence` builds the bipartite
graph of each output and reference, and `metric` finds the graph's cheapest assignment.
"""
