import sys

from stream_pricer.cli.main import main

sys.exit(main())
