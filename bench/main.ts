/** `bun run bench [PART...]` prints a Markdown table of ratios. Every ratio compares figures of one run. */
import { cpus } from "node:os"
import { inMillis, perSecond, type Row } from "./arena.ts"
import { fleet } from "./fleet.ts"
import { measureHooks } from "./hooks.ts"
import { benchPricing } from "./pricing.ts"
import * as scale from "./scale.ts"
import { startup } from "./startup.ts"
import * as throughput from "./throughput.ts"

const pricing = async (): Promise<Array<Row>> => {
  const speed = await benchPricing()
  if (speed === undefined) throw new Error("the recorded replies are absent")
  const figures = perSecond({ snap: speed.snapPerSecond, "genai-prices": speed.genaiPricesPerSecond })
  return [{ work: "Pricing a reply, warm", figures, ratio: speed.ratio, target: { atLeast: 3 } }]
}

const hooks = async (): Promise<Array<Row>> => {
  const { idleMs, emptyMs, idleRatio } = measureHooks()
  const figures = inMillis({ hook: idleMs, "an empty script": emptyMs })
  return [{ work: "A Claude Code hook with nothing to do", figures, ratio: idleRatio, target: { atMost: 3 } }]
}

const parts: Record<string, () => Promise<Array<Row>>> = {
  processes: throughput.processes,
  pooled: throughput.pooled,
  inline: throughput.inline,
  enqueue: throughput.enqueue,
  postgres: throughput.postgres,
  fleet,
  startup,
  crowded: scale.crowded,
  sleeping: scale.sleeping,
  shapes: scale.shapes,
  memory: scale.memory,
  pricing,
  hooks,
}

const verdict = ({ ratio, target }: Row): string => {
  if (target === undefined) return ""
  const [met, bound] =
    "atLeast" in target
      ? [ratio >= target.atLeast, `≥ ${target.atLeast}`]
      : [ratio <= target.atMost, `≤ ${target.atMost}`]
  return `${bound}: ${met ? "met" : "**missed**"}`
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts)
const unknown = chosen.find((name) => !Object.hasOwn(parts, name))
if (unknown !== undefined) {
  console.error(`There is no part "${unknown}". The parts are: ${Object.keys(parts).join(", ")}`)
  process.exit(2)
}

console.log(`${cpus().length} cores of ${cpus()[0]?.model}, Bun ${Bun.version}\n`)
console.log("| Work | Medians | Ratio | Target |\n|---|---|--:|---|")
for (const name of chosen) {
  try {
    for (const row of (await parts[name]?.()) ?? [])
      console.log(`| ${row.work} | ${row.figures} | ${row.ratio.toFixed(2)} | ${verdict(row)} |`)
  } catch (error) {
    console.log(`| ${name} | not measured: ${error instanceof Error ? error.message : error} | | |`)
    process.exitCode = 1
  }
}
