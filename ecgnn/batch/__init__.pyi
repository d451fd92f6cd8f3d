from ._run import delineate_files as delineate_files
