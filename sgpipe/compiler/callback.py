from sgpipe.compiler.native import Callback as Callback  # bridge
