/** For tests of programs behind the gateway. */
import { join } from "node:path"
import { cliPath, snap, tempFolder } from "./cli.ts"
import { startSnap } from "./processes.ts"
import { startProvider } from "./provider.ts"

/** Every base URL that snap forwards to, so that no call can leave this machine. */
export const baseUrlsOf = ({ url }) => ({
  OPENAI_BASE_URL: `${url}/v1`,
  ANTHROPIC_BASE_URL: url,
  GOOGLE_GEMINI_BASE_URL: url,
})

export const chatRequest = (content = "Hello", more = {}) => ({
  model: "gpt-4o",
  max_tokens: 3500,
  messages: [{ role: "user", content }],
  ...more,
})

/** A line of shell that makes a chat call. With the provider of {@link newExecProject} it costs about $0.035. */
export const curlChat = (content) =>
  `curl -sS "$OPENAI_BASE_URL/chat/completions" -H content-type:application/json -d '${JSON.stringify(chatRequest(content))}'; echo`

export const snapCommand = [process.execPath, cliPath]

/** A folder with a database and a stand-in provider, in which `snap exec` is run. */
export const newExecProject = (providerOptions) => {
  const folder = tempFolder()
  const provider = startProvider({ outputTokens: 3500, ...providerOptions })
  const options = { cwd: folder.path, env: { ...baseUrlsOf(provider), SNAP_DB: join(folder.path, "snap.db") } }
  const run = (args, more) => snap(args, { ...options, ...more })
  return {
    path: folder.path,
    provider,
    options,
    snap: run,
    exec: (flags, script, more) => run(["exec", ...flags, "--", "sh", "-c", script], more),
    start: (flags, script, more) => startSnap(["exec", ...flags, "--", "sh", "-c", script], { ...options, ...more }),
    show: async (task, ...flags) => (await run(["show", String(task), "--json", ...flags])).json(),
    [Symbol.dispose]: () => {
      provider[Symbol.dispose]()
      folder[Symbol.dispose]()
    },
  }
}
