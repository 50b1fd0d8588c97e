"""On-line automatic post-editing: learn what post-editors keep changing, and make those changes.

Start with `learner.py`, which learns and proposes changes, and `model.py`, which applies them.
docs/adapting.md describes the method for users.

The package uses these terms:

raw output
    The machine translation of one segment. Its *post-edit* is the text after a person corrected
    it. Post-edits are numbered from 0 in the order in which they came, and that is the *history*.
rewrite
    A rule taken from a post-edit: replace some *old* tokens by some *new* ones, or move one token.
    An insertion has no old tokens, and a deletion has no new ones.
trigger
    A rewrite together with the tokens to search for: its old tokens, or for an insertion one
    neighbouring token, the *anchor*.
candidate edit
    One rewrite at one position of some raw output; *candidate* for short. The tokens on either
    side of it are its left and right *neighbours*.
opportunity, made
    Each candidate in a post-edited segment was an opportunity for its rewrite. The rewrite was
    *made* there if the post-editor did exactly that. Its *rate* is times made over opportunities.
context
    Something that two candidates may have in common, such as the left neighbour or the aligned
    source word. Rates are also kept for each context.
edit statistics
    Those counts, and counts of words. They are updated after every post-edit.
text models
    Language models, translation tables and an index of similar segments. They are too costly to
    update each time, so a periodic *rebuild* fits them again, with the probability estimator.
change
    What is proposed for a text, as replacements of character ranges (*splices*). It comes from a
    candidate edit, from an *exact match* with an earlier segment, or from a term that the user
    *forces*.
draft
    One segment with the changes that have been accepted for it.
served
    The text that mttune showed to the post-editor, with its own changes in it.
job, live
    A job is corrected whole, before any of it is post-edited. Live text is corrected a segment at
    a time, and each post-edit is learned before the next segment comes.
replay
    Going through past post-edits in order, and proposing changes for each from earlier ones only.
"""
