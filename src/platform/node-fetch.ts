/** Bun answers an import of `node-fetch` with a version of its own, which uses neither `node:http` nor the global `fetch`. */
import { runtime } from "./runtime.ts"

export type Fetch = (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>

type NodeFetch = Fetch & { readonly Response: { readonly prototype: object } }

const isNodeFetch = (value: unknown): value is NodeFetch => typeof value === "function" && "Response" in value

/** Later imports of that version get what `wrap` makes of it. `wrap` deals in the web's own responses. */
export const wrapNodeFetch = (wrap: (original: Fetch) => Fetch): void => {
  const original: unknown = runtime === "bun" && process.getBuiltinModule("node-fetch")
  if (!isNodeFetch(original)) return
  // Its responses are the web's, under a prototype that gives the body as a stream of Node's.
  const wrapped = wrap(async (input, init) => Object.setPrototypeOf(await original(input, init), Response.prototype))
  const replacement: Fetch = async (input, init) =>
    Object.setPrototypeOf(await wrapped(input, init), original.Response.prototype)
  Object.assign(replacement, Object.assign(original, { default: replacement, fetch: replacement }))
  const { cache } = process.getBuiltinModule("node:module").createRequire(process.execPath)
  Reflect.set(cache, "node-fetch", { id: "node-fetch", exports: replacement, loaded: true })
}
