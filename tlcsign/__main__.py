from tlcsign.cli import main

main()
