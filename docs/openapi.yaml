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
          description: The arrival's id, bare or in double quotes, if the body has none. With neither, one is made up.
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
                view: {$ref: "schemas/arrival.json#/properties/view"}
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
        "403": {$ref: "#/components/responses/NotLocal"}
        "408": {$ref: "#/components/responses/Stalled"}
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
        "403": {$ref: "#/components/responses/NotLocal"}
        "408": {$ref: "#/components/responses/Stalled"}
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
                  anyOf:
                    - items: {$ref: "schemas/arrival.json#/definitions/id"}
                    - items: {$ref: "schemas/arrival.json#/definitions/product"}
                context: {$ref: "schemas/arrival.json#/properties/context"}
            example: *products
      responses:
        "200":
          description: The prices, which are those that a quote would give.
          headers: &provisional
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
                  unavailable:
                    description: The ids that have no price, each with the reason.
                    type: object
                    additionalProperties: {type: string}
                  valid_until: {$ref: "schemas/quote.json#/properties/valid_until"}
                  model: {$ref: "schemas/quote.json#/properties/model"}
                  warnings: {$ref: "schemas/quote.json#/properties/warnings"}
                  paused: {$ref: "schemas/quote.json#/properties/paused"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/NotLocal"}
        "404": &notNudge
          description: The policy is not nudge, so there is no price list and no catalogue.
          content: &reason
            application/json:
              schema:
                type: object
                required: [reason]
                properties:
                  reason: {type: string}
        "408": {$ref: "#/components/responses/Stalled"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
    get:
      operationId: pricesOnOffer
      summary: A page of this period's prices, for the catalogue's products that are on offer.
      parameters:
        - name: cursor
          in: query
          description: The `next` of the page before.
          schema: {type: string}
        - name: limit
          in: query
          schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}
      responses:
        "200":
          description: A page, which can be short or empty and still have a `next`.
          headers: *provisional
          content:
            application/json:
              schema:
                type: object
                required: [prices, valid_until, model, next]
                properties:
                  prices: {$ref: "schemas/quote.json#/properties/prices"}
                  valid_until: {$ref: "schemas/quote.json#/properties/valid_until"}
                  model: {$ref: "schemas/quote.json#/properties/model"}
                  paused: {$ref: "schemas/quote.json#/properties/paused"}
                  next: {type: [string, "null"], description: Null on the last page.}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/NotLocal"}
        "404": *notNudge
  /v1/products:
    post:
      operationId: update
      summary: Add products to the catalogue, or change the fields that are given.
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
                  maxItems: 10000
                  items: {$ref: schemas/product.json}
            example:
              products:
                - {id: tee-M, group: Tops, list_price: 29.95, cost: 11, stock: 14}
      responses:
        "202": {$ref: "#/components/responses/Taken"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/NotLocal"}
        "404": *notNudge
        "408": {$ref: "#/components/responses/Stalled"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/orders:
    post:
      operationId: record
      summary: Report orders, each whole, as often as they change.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [orders]
              properties:
                orders:
                  type: array
                  maxItems: 10000
                  items: {$ref: schemas/order.json}
            example:
              orders:
                - {id: "1042", lines: [{product_id: tee-M, quantity: 2, price: 27.95}]}
      responses:
        "202": {$ref: "#/components/responses/Taken"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/NotLocal"}
        "404": *notNudge
        "408": {$ref: "#/components/responses/Stalled"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/actions:
    post:
      operationId: act
      summary: Hold, bound, fix or discount prices, or pause or resume.
      parameters:
        - &by
          name: by
          in: query
          description: The name under which it is listed. The first 64 characters are kept.
          schema: {type: string, default: api}
      requestBody: &action
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [kind]
              additionalProperties: false
              properties:
                kind: {enum: [hold, floor, ceiling, price, discount, pause, resume]}
                product: {type: [string, integer, "null"], description: "Or a family, or a series."}
                group: {type: [string, "null"], description: With no product and no group it is for the shop.}
                value: {type: [number, "null"], description: An amount of money.}
                share: {type: [number, "null"], description: Of the list price.}
                from: &when
                  type: [string, number, "null"]
                  description: A day in prices.timezone, which is included; a time in ISO 8601; or Unix seconds.
                until: *when
            example: {kind: discount, product: tee-M, share: 0.3, from: "2099-11-27", until: "2099-11-30"}
      responses:
        "200": &acted
          description: The action, which is durable.
          content:
            application/json:
              schema: &listed
                type: object
                required: [id, time, by, kind, product, group, value, share, from, until, state, text, can_undo]
                properties:
                  id: {type: integer}
                  time: {type: number}
                  by: {type: string}
                  kind: {enum: [hold, floor, ceiling, price, discount, pause, resume, undo]}
                  product: {type: [string, "null"]}
                  group: {type: [string, "null"]}
                  value: {type: [number, "null"]}
                  share: {type: [number, "null"]}
                  from: {type: number, description: In Unix seconds.}
                  until: {type: [number, "null"], description: The first moment at which it no longer holds.}
                  state: {enum: [scheduled, active, ended, undone]}
                  text: {type: string}
                  can_undo: {type: boolean}
                  warnings: {type: array, items: {type: string}, description: Not in the list.}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "408": {$ref: "#/components/responses/Stalled"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
    get:
      operationId: actions
      summary: The actions, newest first, with the guard's pauses.
      responses:
        "200":
          description: All that are in force or scheduled, and the newest others.
          content:
            application/json:
              schema:
                type: object
                required: [actions]
                properties:
                  actions: {type: array, items: *listed}
        "401": {$ref: "#/components/responses/Unauthorized"}
  /v1/actions/preview:
    post:
      operationId: preview
      summary: What an action would do to the catalogue's prices as it starts. Nothing changes.
      requestBody: *action
      responses:
        "200":
          description: The effect, under the model that serves now.
          content:
            application/json:
              schema:
                type: object
                required: [text, products, changed, below_cost, largest, warnings]
                properties:
                  text: {type: string}
                  products: {type: integer}
                  changed: {type: integer}
                  below_cost: {type: integer}
                  largest:
                    type: array
                    items:
                      type: object
                      required: [id, name, list_price, before, after]
                      properties:
                        id: {type: string}
                        name: {type: [string, "null"], description: A Kafka pricer knows none.}
                        list_price: {type: number}
                        before: {type: number}
                        after: {type: number}
                  warnings: {type: array, items: {type: string}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "408": {$ref: "#/components/responses/Stalled"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/actions/{id}/undo:
    post:
      operationId: undo
      summary: End an action that is in force or scheduled.
      parameters:
        - {name: id, in: path, required: true, schema: {type: integer}}
        - *by
      responses:
        "200": *acted
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "404": {description: No such action is listed., content: *reason}
        "503": {$ref: "#/components/responses/Unavailable"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  responses:
    Taken:
      description: The broker has the valid items. The others are listed.
      content:
        application/json:
          schema:
            type: object
            required: [accepted, rejected]
            properties:
              accepted: {type: integer}
              rejected:
                type: array
                items:
                  type: object
                  required: [index, id, reason]
                  properties:
                    index: {type: integer}
                    id: {type: [string, "null"]}
                    reason: {type: string}
              pending:
                const: true
                description: No learner took the products within http.timeout. One will, and may reject more.
    Invalid:
      description: The reason names the field. Sending the same again will not help.
      content: *reason
    Unauthorized:
      description: The token is missing or wrong.
      content: *reason
    NotLocal:
      description: There is no token, and the request is not from a program on the computer that runs `serve`.
      content: *reason
    Stalled:
      description: The body did not arrive within 10 seconds. Try again.
      content: *reason
    TooLarge:
      description: The body is over 999,000 bytes, or over what its topic takes.
      content: *reason
    Unavailable:
      description: Kafka or the disk did not take it within http.timeout, or too many requests wait. Try again.
      headers:
        Retry-After: {schema: {type: integer}}
      content: *reason
