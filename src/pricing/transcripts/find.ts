/** Where coding agents keep their transcripts. */
import { existsSync, readdirSync, realpathSync, statSync } from "node:fs"
import { homedir } from "node:os"
import { basename, join, resolve } from "node:path"
import { type InputError, inputError } from "../../input/error.ts"
import { messageOf } from "../errors.ts"
import { type Agent, transcriptEnding } from "./reply.ts"

const listed = (setting: string | undefined, usual: ReadonlyArray<string>): ReadonlyArray<string> => {
  const folders = (setting ?? "").split(",").flatMap((folder) => folder.trim() || [])
  return folders.length > 0 ? folders.map((folder) => folder.replace(/^~(?=$|[/\\])/, homedir())) : usual
}

/** A database for each release channel. */
const openCodeDatabase = /^opencode(-[\w.-]+)?\.db$/

/** OpenCode's folder also holds checkouts of the user's code, so only the places of its logs are searched. */
const openCodePlaces = (): Array<string> => {
  const { OPENCODE_DB, XDG_DATA_HOME } = process.env
  const data = join(XDG_DATA_HOME || join(homedir(), ".local", "share"), "opencode")
  const databases = existsSync(data) ? readdirSync(data).filter((name) => openCodeDatabase.test(name)) : []
  const names = new Set([OPENCODE_DB || "opencode.db", ...databases, join("storage", "message"), "project"])
  return [...names].map((name) => resolve(data, name))
}

/** Gemini CLI's older sessions, and OpenCode's older messages. */
const wholeJsonLog = /[/\\](chats[/\\]session-[^/\\]+|ses_[^/\\]+[/\\]msg_[^/\\]+)\.json$/

const isLog = (path: string): boolean =>
  transcriptEnding.test(path) || wholeJsonLog.test(resolve(path)) || openCodeDatabase.test(basename(path))

/** The folders and files in which an agent's transcripts would be, whether or not they exist. */
export const transcriptFolders = (agent: Agent): Array<string> => {
  const { CLAUDE_CONFIG_DIR, CODEX_HOME, GEMINI_CLI_HOME, XDG_CONFIG_HOME } = process.env
  if (agent === "opencode") return openCodePlaces()
  if (agent === "gemini-cli") {
    // The second is where it writes inside its sandbox on macOS.
    return [".gemini", join(".cache", ".gemini")].map((folder) => join(GEMINI_CLI_HOME || homedir(), folder, "tmp"))
  }
  if (agent === "codex") {
    return listed(CODEX_HOME, [join(homedir(), ".codex")]).flatMap((home) => [
      join(home, "sessions"),
      join(home, "archived_sessions"),
    ])
  }
  const usual = [join(homedir(), ".claude"), join(XDG_CONFIG_HOME || join(homedir(), ".config"), "claude")]
  return listed(CLAUDE_CONFIG_DIR, usual).map((home) => (basename(home) === "projects" ? home : join(home, "projects")))
}

/** Codex moves a session to its archive, and may leave a copy. Its own file names are unique wherever they are. */
const identityOf = (path: string): string => {
  const file = path.replace(transcriptEnding, ".jsonl")
  const [, home, inside] = /^(.*)[/\\](?:archived_)?sessions[/\\](.*)$/.exec(file) ?? []
  if (home === undefined || inside === undefined) return file
  return join(home, "sessions", basename(inside).startsWith("rollout-") ? basename(inside) : inside)
}

/** Of two copies the live one is read, and then the one that is not compressed, as it may have grown since. */
const staleness = (file: string): number =>
  2 * Number(file.includes("archived_sessions")) + Number(!file.endsWith(".jsonl"))

/** The logs in and below the paths, each once. A path that is a file is taken whatever its name. */
export const findTranscripts = (
  paths: ReadonlyArray<string>,
  onSkip: (error: InputError) => void = () => {},
): Array<string> => {
  const visited = new Set<string>()
  const files = new Map<string, { path: string; real: string }>()
  const visit = (path: string, named: boolean): void => {
    try {
      const real = realpathSync(path)
      if (visited.has(real)) return
      visited.add(real)
      const stats = statSync(real)
      if (stats.isDirectory()) {
        for (const name of readdirSync(real).sort()) visit(join(path, name), false)
      } else if (named || (stats.isFile() && isLog(path))) {
        const identity = identityOf(real)
        const other = files.get(identity)
        if (other === undefined || staleness(real) <= staleness(other.real)) files.set(identity, { path, real })
      }
    } catch (error) {
      onSkip(inputError(path, "unreadable", `cannot be read (${messageOf(error)})`))
    }
  }
  for (const path of paths) visit(path, true)
  const found = [...files.values()].map(({ path }) => path)
  // OpenCode's message ids rise with time, and so a reply is met before a fork's copy of it.
  const isMessage = (path: string): boolean => basename(path).startsWith("msg_")
  const messages = found.filter(isMessage).sort((a, b) => (basename(a) < basename(b) ? -1 : 1))
  return [...found.filter((path) => !isMessage(path)), ...messages]
}
