import { createServer } from "node:http"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import { Admin } from "../tasks/admin.ts"
import { metricsContentType } from "../tasks/metrics.ts"
import { entryOf } from "../values/maps.ts"

class CannotListen extends Data.TaggedError("CannotListen")<{ readonly message: string }> {}

type Reply = readonly [status: number, contentType: string, body: string]

const plain = (status: number, text: string): Reply => [status, "text/plain; charset=utf-8", `${text}\n`]

const healthReply = (problem: string | undefined): Reply => [
  problem === undefined ? 200 : 503,
  "application/json",
  `${JSON.stringify(problem === undefined ? { status: "healthy" } : { status: "unhealthy", problem })}\n`,
]

/** Answers `GET /metrics` and `GET /health` for as long as the scope is open. */
export const serveMetrics = Effect.fnUntraced(function* (
  host: string,
  port: number,
  engineProblem: () => string | undefined,
) {
  const runPromise = yield* FiberSet.makeRuntimePromise()
  const { metrics, timeIfAnswering } = yield* Admin
  const replies: Record<string, Effect.Effect<Reply>> = {
    "/metrics": Effect.match(metrics, {
      onSuccess: (text) => [200, metricsContentType, text],
      onFailure: () => plain(503, "The database cannot be read."),
    }),
    "/health": Effect.match(timeIfAnswering, {
      onSuccess: () => healthReply(engineProblem()),
      onFailure: ({ message }) => healthReply(message),
    }),
  }
  const server = createServer((request, response) => {
    const [path = ""] = request.url?.split("?") ?? []
    runPromise(entryOf(replies, path) ?? Effect.succeed(plain(404, "Try /metrics or /health")))
      .catch(() => plain(503, "The worker cannot answer."))
      .then(([status, type, body]) => response.writeHead(status, { "content-type": type }).end(body))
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
