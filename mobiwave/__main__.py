from mobiwave.cli import main

main()
