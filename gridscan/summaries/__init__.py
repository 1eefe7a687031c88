"""Big questions with small answers. A space is visited once, and nothing else is kept.

request, functions   what is asked, and the user's own functions of a block
partial              the space whose values are the partial results of another's blocks
pieces, columns      a block's points, a few at a time, without those that need no visit
summary, census      what is worked out for each block
merging              the whole result from the partial ones, which needs no job
"""
