import sys

from sgpipe.cli import main

sys.exit(main())
