from seabrew_site.cli import main

main()
