#!/usr/bin/env python
"""Django's command line, on the data folder $SEABREW_DATA."""

import os
import sys

if __name__ == "__main__":
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "seabrew_site.settings")
    from django.core.management import execute_from_command_line

    from seabrew.files import private_folder
    from seabrew_site.folder import data_folder

    # SQLite makes its file, but not the folder around it.
    private_folder(data_folder())
    execute_from_command_line(sys.argv)
