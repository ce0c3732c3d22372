version: v2
lint:
  use:
    - STANDARD
  except:
    # The service is `Analyses`, and its methods return the `Analysis` itself, as Google's API guide has it.
    - SERVICE_SUFFIX
    - RPC_REQUEST_RESPONSE_UNIQUE
    - RPC_RESPONSE_STANDARD_NAME
breaking:
  use:
    - FILE
