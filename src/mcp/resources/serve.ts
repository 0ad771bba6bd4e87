/** Offering the resources to clients. */

import * as McpSchema from "effect/ai/McpSchema"
import * as McpServer from "effect/ai/McpServer"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { RequestServices } from "../../agents/agent-tools.ts"
import type { ToolError } from "../tool.ts"
import { configResources } from "./config.ts"
import { docsResources } from "./docs.ts"
import { graphResources } from "./graph.ts"
import type { Resource } from "./resource.ts"

/** The first that fits a URI answers for it. */
const resources: ReadonlyArray<Resource> = [...graphResources, ...configResources, ...docsResources]

const stemOf = ({ uri }: Resource): string => uri.replace(/\{\w+\}$/, "")
const isTemplate = (resource: Resource): boolean => stemOf(resource) !== resource.uri

const decoded = (text: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

/** The JSON text of a resource; `undefined` if there is none at the URI. */
export const readResource = (uri: string): Effect.Effect<string | undefined, ToolError, RequestServices> => {
  const resource = resources.find((each) => (isTemplate(each) ? uri.startsWith(stemOf(each)) : uri === each.uri))
  return resource === undefined
    ? Effect.undefined
    : Effect.map(resource.read(decoded(uri.slice(stemOf(resource).length))), (body) => body && JSON.stringify(body))
}

const mimeType = "application/json"
const resourceNotFound = -32002

/** A template's handler can fail only with "invalid params", where the protocol has a code for "not found". */
export const notFoundErrors = McpServer.middleware(
  (effect, { method }) =>
    Effect.mapError(effect, (error) =>
      method === "resources/read" && error.code === McpSchema.INVALID_PARAMS_ERROR_CODE
        ? { code: resourceNotFound, message: error.message }
        : error,
    ),
  { global: true },
)

/** Registers every resource. `read` is {@link readResource} with its services. */
export const registerResources = Effect.fnUntraced(function* (
  read: (uri: string) => Effect.Effect<string | undefined, ToolError>,
) {
  const server = yield* McpServer.McpServer
  const textAt = (uri: string) => Effect.mapError(read(uri), ({ message }) => new McpSchema.InternalError({ message }))
  const contents = (uri: string, text = "") => ({ contents: [{ uri, mimeType, text }] })
  for (const resource of resources) {
    const { uri, description } = resource
    const listing = { name: uri.replace("://", "/"), description, mimeType }
    const annotations = Context.empty()
    yield* isTemplate(resource)
      ? server.addResourceTemplate({
          template: new McpSchema.ResourceTemplate({ ...listing, uriTemplate: uri }),
          annotations,
          routerPath: `${stemOf(resource).replace(":", "::")}*`,
          completions: {},
          handle: (asked) =>
            Effect.flatMap(textAt(asked), (text) =>
              text === undefined
                ? Effect.fail(new McpSchema.InvalidParams({ message: `Resource '${asked}' not found` }))
                : Effect.succeed(contents(asked, text)),
            ),
        })
      : server.addResource({
          resource: new McpSchema.Resource({ ...listing, uri }),
          annotations,
          handle: Effect.map(textAt(uri), (text) => contents(uri, text)),
        })
  }
})
