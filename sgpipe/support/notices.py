from sgpipe.support.errors import Notice as Notice
