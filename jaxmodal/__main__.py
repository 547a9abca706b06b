from jaxmodal._cli.app import main

main()
