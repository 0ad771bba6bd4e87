/** A web server that starts, shows, approves and cancels the runs of `expense-flow.ts`. It runs no task itself. */
import { createServer } from "node:http"
import { Client, Refusal, RunChanged, RunNotFound } from "snap-orchestrator"
import expense from "./expense-flow.ts"

const snap = new Client()

const answer = async (method: string | undefined, { pathname, searchParams }: URL): Promise<unknown> => {
  const [, id, action = ""] = pathname.split("/")
  const run = `expense-${id}`
  switch (`${method} /${action}`) {
    case "PUT /":
      return { run: await snap.submit(expense, { id: run, params: { cents: Number(searchParams.get("cents")) } }) }
    case "GET /": {
      const { status, result } = await snap.report(run)
      const approval = await snap.describe({ run, key: "approval" })
      return { status, result, approval: approval.ready ? "ready" : approval.status }
    }
    case "POST /approve":
      await snap.complete({ run, key: "approval" }, { result: { note: searchParams.get("note") ?? "" } })
      return { approved: true }
    case "DELETE /":
      return { cancelled: await snap.cancel({ run }) }
    default:
      return undefined
  }
}

const server = createServer(async (request, response) => {
  const send = (status: number, body: unknown) =>
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body))
  try {
    const body = await answer(request.method, new URL(request.url ?? "/", "http://localhost"))
    send(body === undefined ? 404 : 200, body ?? { error: "There is no such route." })
  } catch (error) {
    if (error instanceof RunNotFound) return send(404, { error: error.message })
    if (error instanceof Refusal || error instanceof RunChanged) return send(409, { error: error.message })
    console.error(error)
    return send(500, { error: "Something went wrong." })
  }
})

server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => console.log("Listening on", server.address()))
process.once("SIGTERM", () => server.close(() => snap.close()))
