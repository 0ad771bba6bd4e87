/** What agents have to say about the tools, kept in one Markdown file. */
import { appendFileSync, existsSync, mkdirSync } from "node:fs"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import { readText } from "../input/text.ts"
import { toDateTime } from "../input/time.ts"
import { Database } from "../store/connection/database.ts"
import { Project } from "./project.ts"
import { invalid, Refusal } from "./refusal.ts"

const feedbackFile = Effect.gen(function* () {
  const { file } = yield* Database
  return join(file === undefined ? (yield* Project).paths.folder : dirname(file), "feedback.md")
})

/** Appends a dated entry, and gives the file's path. `about` has labels such as Agent and Task. */
export const giveFeedback = Effect.fnUntraced(function* (
  heading: string,
  about: Readonly<Record<string, string | undefined>>,
  message: string,
) {
  if (message.trim() === "" || message.length > 100_000)
    return yield* invalid("message", "message must be 1 to 100000 characters, and not blank.")
  const file = yield* feedbackFile
  const labels = Object.entries(about).flatMap(([label, value]) =>
    value === undefined ? [] : [`- **${label}:** ${value}\n`],
  )
  const entry = `## ${toDateTime(Date.now())} UTC | ${heading}\n\n${labels.join("")}${labels.length > 0 ? "\n" : ""}${message.trim()}\n\n`
  yield* Effect.try({
    try: () => {
      mkdirSync(dirname(file), { recursive: true })
      appendFileSync(file, entry)
    },
    catch: (error) => new Refusal({ code: "INVALID_PATH", message: `Cannot write to ${file}: ${String(error)}` }),
  })
  return file
})

/** All entries so far. */
export const readFeedback = Effect.gen(function* () {
  const file = yield* feedbackFile
  return { file, content: existsSync(file) ? yield* readText(file) : "" }
})
