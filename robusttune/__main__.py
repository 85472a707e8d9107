from robusttune.cli import main

main()
