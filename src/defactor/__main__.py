import sys

from defactor.cli.main import main

sys.exit(main())
