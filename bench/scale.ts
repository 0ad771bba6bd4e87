/** snap beside itself at two sizes. */
import { join } from "node:path"
import { inMillis, interleaved, type Measure, type Row, runScript, scratchFolder } from "./arena.ts"

const growth = async (
  work: string,
  sizes: readonly [number, number],
  measure: (size: number) => Measure,
  atMost: number,
): Promise<Row> => {
  const [small, large] = sizes.map((size) => `${size.toLocaleString("en")}:`)
  const times = await interleaved({ small: measure(sizes[0]), large: measure(sizes[1]) })
  return {
    work,
    figures: inMillis({ [String(small)]: times.small, [String(large)]: times.large }),
    ratio: times.large / times.small,
    target: { atMost },
  }
}

const among = (crowds: ReadonlyArray<string>) => async (): Promise<Array<Row>> => {
  const rows: Array<Row> = []
  const sizes = [10_000, 1_000_000] as const
  for (const crowd of crowds) {
    using folder = scratchFolder()
    const inCrowd = (mode: string) => (size: number) => () =>
      runScript("crowded.js", { mode, crowd, size, db: join(folder.path, `${size}.db`) })
    for (const size of sizes) await inCrowd("fill")(size)()
    for (const [mode, work] of Object.entries({
      claim: "1,000 inline tasks",
      claim_next: "claim_next",
      list: "list_tasks(ready)",
    })) {
      rows.push(await growth(`${work}, among ${crowd} tasks`, sizes, inCrowd(mode), 1.5))
    }
  }
  return rows
}

export const crowded = among(["finished", "blocked", "held"])
export const sleeping = among(["sleeping"])

export const shapes = async (): Promise<Array<Row>> => {
  const rows: Array<Row> = []
  for (const shape of ["chain", "fan-out", "fan-in"]) {
    rows.push(
      await growth(
        `Enqueue and run a ${shape}`,
        [10_000, 100_000],
        (size) => () => runScript("shapes.js", { shape, size }),
        12,
      ),
    )
  }
  return rows
}

interface Memory {
  readonly count: number
  readonly early: number
  readonly late: number
  readonly peak: number
}

export const memory = async (): Promise<Array<Row>> => {
  const measure = (task: string, counts: ReadonlyArray<number>): Promise<Array<Memory>> =>
    runScript("memory.js", { task, counts, queued: Math.max(...counts) })
  const pooled = await measure("pooled", [100_000, 1_000_000])
  const fresh = await measure("fresh", [5000])
  const flatness = (tasks: string, { count, early, late }: Memory): Row => ({
    work: `Memory over ${count.toLocaleString("en")} ${tasks}`,
    figures: `second quarter ${early.toFixed(0)} MB, last ${late.toFixed(0)} MB`,
    ratio: late / early,
    target: { atMost: 1.1 },
  })
  return [
    ...pooled.map(({ count, peak }) => ({
      work: `Peak over ${count.toLocaleString("en")} pooled tasks of a million queued, over 150 MB`,
      figures: `${peak.toFixed(0)} MB`,
      ratio: peak / 150,
      target: { atMost: 1 },
    })),
    ...pooled.map((each) => flatness("pooled tasks", each)),
    ...fresh.map((each) => flatness("fresh processes", each)),
  ]
}
