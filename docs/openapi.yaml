openapi: 3.1.0
info:
  title: stream-pricer
  version: "1"
  description: The routes on a pricer's port. They exist only when http.token is set.
servers:
  - url: http://127.0.0.1:8051
security:
  - token: []
paths:
  /v1/quotes:
    post:
      operationId: quote
      summary: Price what one customer is about to see, and wait for their choice.
      parameters:
        - name: Idempotency-Key
          in: header
          description: The arrival's id, if the body has none. With neither, one is made up.
          schema: {type: string, minLength: 1, maxLength: 256}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [products]
              properties:
                id: {$ref: "schemas/arrival.json#/definitions/id"}
                products: {$ref: "schemas/arrival.json#/properties/products"}
                context: {$ref: "schemas/arrival.json#/properties/context"}
            example: &products
              products:
                - {id: amp-1, list_price: 249, cost: 140, features: {category: audio, rating: 4.4}}
      responses:
        "200":
          description: The quote.
          content:
            application/json:
              schema: {$ref: schemas/quote.json}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/choices:
    post:
      operationId: choose
      summary: Report one product that was bought, or that nothing was.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: schemas/choice.json}
            example: {arrival_id: visit-17, product_id: amp-1, quantity: 2}
      responses:
        "202":
          description: The broker has it.
          content:
            application/json:
              schema: {type: object}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/prices:
    post:
      operationId: prices
      summary: This period's prices, from memory. Nothing is recorded.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [products]
              properties:
                products:
                  type: array
                  minItems: 1
                  items: {$ref: "schemas/arrival.json#/properties/products/items"}
                context: {$ref: "schemas/arrival.json#/properties/context"}
            example: *products
      responses:
        "200":
          description: The prices, which are those that a quote would give.
          headers:
            Prices-Provisional:
              description: >
                Sent only while this pricer cannot agree with the others on the period's model, as
                when Kafka is out of reach. Another pricer may then give other prices.
              schema: {type: string, enum: ["true"]}
          content:
            application/json:
              schema:
                type: object
                required: [prices, valid_until, model]
                properties:
                  prices: {$ref: "schemas/quote.json#/properties/prices"}
                  valid_until: {$ref: "schemas/quote.json#/properties/valid_until"}
                  model: {$ref: "schemas/quote.json#/properties/model"}
                  warnings: {$ref: "schemas/quote.json#/properties/warnings"}
                  paused: {$ref: "schemas/quote.json#/properties/paused"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404":
          description: The policy is not nudge, so there is no price list.
          content: &reason
            application/json:
              schema:
                type: object
                required: [reason]
                properties:
                  reason: {type: string}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  responses:
    Invalid:
      description: The reason names the field. Sending the same again will not help.
      content: *reason
    Unauthorized:
      description: The token is missing or wrong.
      content: *reason
    TooLarge:
      description: The body is over 999,000 bytes.
      content: *reason
    Unavailable:
      description: Kafka did not answer within http.timeout, or too many requests wait. Try again.
      headers:
        Retry-After: {schema: {type: integer}}
      content: *reason
