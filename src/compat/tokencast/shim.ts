/** tokencast's MCP server: `snap mcp --tools cost`. */

import { createHash } from "node:crypto"
import { existsSync } from "node:fs"
import { homedir } from "node:os"
import { join, resolve } from "node:path"
import { oneLine, write } from "../../cli/output.ts"
import { runCli } from "../../cli/program.ts"
import { projectPlaceOf, real } from "../../platform/project-place.ts"
import { shareHistory } from "../../spend/estimates/shared-history.ts"
import { databaseIn } from "../../store/connection/default-database.ts"
import { chosenBySnap, locate } from "../../tasks/database.ts"
import { version } from "../../version.ts"
import { answer, giveUp, parseOrGiveUp } from "../ending.ts"
import { hasReceipt, stateFolder } from "../receipts.ts"

const name = "tokencast-mcp"

const usage = `Usage: ${name} [--project-dir DIR] [--calibration-dir DIR] [--max-plan 5x|20x]

Serves snap's cost tools over MCP. The calibration folder (default: DIR/calibration, or ~/.tokencast/calibration
without --project-dir) is imported once, and servers that have the same folder learn from each other.
--no-cta, --no-telemetry and --telemetry are ignored: snap sends nothing.`

/** No shell expands the arguments in an MCP client's settings. */
const pathOf = (given: string): string => resolve(given.replace(/^~(?=$|\/)/, homedir()))

const databaseOfProject = (folder: string): string =>
  databaseIn(existsSync(databaseIn(folder)) ? folder : (projectPlaceOf(folder)?.root ?? folder))

/** Servers that shared a calibration folder go on learning from each other, whichever project each works in. */
const learnWithOthers = async (folder: string, db: string): Promise<void> => {
  const digest = createHash("sha256").update(real(folder)).digest("hex").slice(0, 16)
  const list = process.env.SNAP_LEARN_FROM || join(stateFolder(), `calibration-${digest}`)
  try {
    shareHistory(list, db)
    process.env.SNAP_LEARN_FROM = list
  } catch (error) {
    await write(process.stderr, `snap: warning: This project learns alone. ${oneLine(String(error))}\n`)
  }
}

/** `tokencast-mcp ARGS`. */
export const tokencastMcp = async (args: ReadonlyArray<string>): Promise<never> => {
  const { values, positionals } = await parseOrGiveUp(name, args, {
    "calibration-dir": { type: "string" },
    "project-dir": { type: "string" },
    "max-plan": { type: "string" },
    "no-cta": { type: "boolean" },
    "no-telemetry": { type: "boolean" },
    telemetry: { type: "boolean" },
    version: { type: "boolean" },
    help: { type: "boolean", short: "h" },
  })
  if (values.help) return answer(usage)
  if (values.version) return answer(`${name} ${version} (snap)`)
  if (positionals.length > 0) return giveUp(name, `unexpected argument: ${positionals[0]}`, 2)
  const plan = values["max-plan"]
  if (plan !== undefined && plan !== "5x" && plan !== "20x") return giveUp(name, "--max-plan takes 5x or 20x.", 2)
  if (plan !== undefined) process.env.SNAP_MAX_PLAN = plan

  const project = values["project-dir"] && pathOf(values["project-dir"])
  if (project) process.env.SNAP_PROJECT_DIR = project
  const location = locate(chosenBySnap() ?? (project && databaseOfProject(project)))
  const db = location.dialect === "sqlite" ? location.file : location.url
  const folder = pathOf(values["calibration-dir"] ?? join(project || "~/.tokencast", "calibration"))
  if (["history.jsonl", "agent-map.json"].some((file) => existsSync(join(folder, file))) && !hasReceipt(folder, db)) {
    // Estimates work without a history, so the server starts all the same.
    await (await import("../first-import.ts"))
      .importCalibration(folder, db)
      .catch((error: Error) => write(process.stderr, `snap: ${folder} was not imported: ${oneLine(error.message)}\n`))
  }
  if (chosenBySnap() === undefined) await learnWithOthers(folder, db)
  return runCli(["mcp", "--tools=cost", `--name=${name}`, "--db", db])
}
