"""The toll set's cycle rows, the program that holds them, and the booth search.

Read in this order: `cycles` finds the toll set's rows, `toll_program` minimises a linear cost over
them, and `booths.search` looks for tolls on few links. `generation` gives the same rows to a
user's own Pyomo model, and `budget` says when a search must stop.
"""
