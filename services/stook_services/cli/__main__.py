"""`python -m stook_services.cli` is the `stook` command."""

import sys

from stook_services.cli.main import main

sys.exit(main())
