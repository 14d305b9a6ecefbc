from sgpipe.support.graph import Graph as Graph  # bridge
