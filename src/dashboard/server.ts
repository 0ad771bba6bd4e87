/** The dashboard's server: pages, MCP and metrics behind one guard. */
import * as ByteSize from "effect/ByteSize"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Headers from "effect/http/Headers"
import * as HttpRouter from "effect/http/HttpRouter"
import * as HttpServer from "effect/http/HttpServer"
import { ServeError } from "effect/http/HttpServerError"
import { HttpServerRequest, MaxBodySize } from "effect/http/HttpServerRequest"
import * as Response from "effect/http/HttpServerResponse"
import * as Layer from "effect/Layer"
import { withMalformedAs400 } from "../mcp/http-status.ts"
import { mcpOverHttp, type ServerOptions } from "../mcp/server.ts"
import { httpServer } from "../platform/http-server.ts"
import { importMapHash } from "./assets.ts"
import { type Access, accessProblem, protectiveHeaders, turnAway } from "./guard.ts"
import { dashboardRoutes } from "./routes.ts"

/** The port unless another is given or configured. */
export const defaultPort = 31994

/** The server could not be started. */
class CannotServe extends Data.TaggedError("CannotServe")<{
  readonly message: string
  readonly portIsTaken: boolean
}> {}

/** Where to serve, and what. Port 0 is any free one. */
export interface DashboardOptions extends ServerOptions, Access {
  readonly port: number
}

/** Room for the largest attachment, escaped. */
const largestBody = ByteSize.fromInputUnsafe(32 * 1024 * 1024)

/** Bun throws where Node fails. */
const listen = ({ host, port }: DashboardOptions) =>
  Effect.catchCause(Layer.build(httpServer(host, port)), (cause) => {
    const thrown = Cause.squash(cause)
    const error = thrown instanceof ServeError ? thrown.cause : thrown
    const portIsTaken = error instanceof Error && "code" in error && error.code === "EADDRINUSE"
    const why = portIsTaken
      ? "the port is in use. Choose another, or 0 for any free one."
      : String(error instanceof Error ? error.message : error)
    return Effect.fail(new CannotServe({ message: `Cannot listen on ${host}:${port}: ${why}`, portIsTaken }))
  })

/** Serves for as long as the scope is open, and gives the address. */
export const serveDashboard = Effect.fnUntraced(function* (options: DashboardOptions) {
  const unsafe = accessProblem(options)
  if (unsafe !== undefined) return yield* new CannotServe({ message: unsafe, portIsTaken: false })
  const server = Context.get(yield* listen(options), HttpServer.HttpServer)
  const routed = yield* HttpRouter.toHttpEffect(
    Layer.merge(dashboardRoutes(options), Layer.orDie(mcpOverHttp({ ...options, path: "/mcp" }))),
  )
  const headers = protectiveHeaders(importMapHash)
  const guarded = HttpServerRequest.use((request) => {
    const refusal = turnAway(request, options)
    if (refusal !== undefined) return Effect.succeed(refusal)
    // Effect's MCP server wants a fixed list of origins. The guard has judged this one, and knows all the server's names.
    const admitted = request.modify({ headers: Headers.remove(request.headers, "origin") })
    return Effect.map(Effect.provideService(routed, HttpServerRequest, admitted), withMalformedAs400)
  }).pipe(Effect.map(Response.setHeaders(headers)), Effect.provideService(MaxBodySize, largestBody))
  yield* server.serve(guarded)
  return HttpServer.formatAddress(server.address)
    .replace(/\/$/, "")
    .replace(/\/\/(0\.0\.0\.0|\[::\]):/, "//localhost:")
})
