import sys

from labdd._cli import main

sys.exit(main())
