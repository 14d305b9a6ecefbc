from sgpipe.support.process import hidden as hidden
