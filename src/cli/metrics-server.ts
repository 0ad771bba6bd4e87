import { createServer } from "node:http"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import { Admin } from "../tasks/admin.ts"
import { metricsContentType } from "../tasks/metrics.ts"

class CannotListen extends Data.TaggedError("CannotListen")<{ readonly message: string }> {}

/** Answers `GET /metrics` for as long as the scope is open. */
export const serveMetrics = Effect.fnUntraced(function* (host: string, port: number) {
  const runPromise = yield* FiberSet.makeRuntimePromise()
  const { metrics } = yield* Admin
  const server = createServer((request, response) => {
    if (request.url?.split("?")[0] !== "/metrics") return void response.writeHead(404).end("Try /metrics\n")
    runPromise(metrics).then(
      (text) => response.writeHead(200, { "content-type": metricsContentType }).end(text),
      () => response.writeHead(503).end("The database cannot be read.\n"),
    )
  })
  yield* Effect.acquireRelease(
    Effect.callback<void, CannotListen>((resume) => {
      server.once("error", (error) =>
        resume(new CannotListen({ message: `Cannot serve metrics on ${host}:${port}: ${error.message}` })),
      )
      server.listen(port, host, () => resume(Effect.void))
    }),
    () => Effect.sync(() => server.close().closeAllConnections()),
  )
  const address = server.address()
  yield* Effect.logInfo(`Metrics are at http://${host}:${typeof address === "object" ? address?.port : port}/metrics`)
})
