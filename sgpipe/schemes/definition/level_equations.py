from sgpipe.schemes.definition.calculus import levels_in as levels_in  # bridge
