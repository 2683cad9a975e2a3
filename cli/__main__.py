from macrodiff.cli import main

main()
