from rerandom.cli import main

main()
