/** MCP's streamable HTTP transport answers a message that it cannot accept with an HTTP error, where Effect sends 200. */
import * as McpSchema from "effect/ai/McpSchema"
import * as Response from "effect/http/HttpServerResponse"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"

const asMalformed = Schema.decodeUnknownOption(
  Schema.fromJsonString(
    Schema.Struct({
      jsonrpc: Schema.Literal("2.0"),
      error: Schema.Struct({
        code: Schema.Literals([McpSchema.PARSE_ERROR_CODE, McpSchema.INVALID_REQUEST_ERROR_CODE]),
      }),
    }),
  ),
)

/** Such an error is short, so no large reply is parsed a second time. */
const longestError = 1024

/** Gives the status 400 to a response that says that its request was not JSON, or not JSON-RPC. */
export const withMalformedAs400 = (response: Response.HttpServerResponse): Response.HttpServerResponse => {
  const { status, body } = response
  if (status !== 200 || body._tag !== "Uint8Array" || body.body.length > longestError) return response
  return Option.isSome(asMalformed(new TextDecoder().decode(body.body))) ? Response.setStatus(response, 400) : response
}
