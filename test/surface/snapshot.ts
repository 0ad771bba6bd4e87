/**
 * `bun run snapshot` adds what has become public to promises.txt, shapes.txt and types/. If anything recorded no
 * longer holds, it writes nothing.
 *   --database  also records this version's database, in place of any that it has
 *   --drop      takes out names and unreleased types that no longer hold; only for those that no release has made
 */
import { writeFileSync } from "node:fs"
import { parseArgs } from "node:util"
import { version } from "../../src/version.ts"
import { helpPages } from "./commands.ts"
import { entries, publicNames } from "./exports.ts"
import { currentPromises, promisesFile, recordedPromises, without } from "./promises.ts"
import { recordDatabase } from "./record-database.ts"
import { currentReplies } from "./replies.ts"
import { brokenShapes, formatShapes, mergedShapes, recordedShapes, shapesFile, shapesOf } from "./shapes.ts"
import { brokenTypes, recordedTypes, recordUnreleasedTypes, unreleased } from "./signatures.ts"

const { values: flags } = parseArgs({ options: { database: { type: "boolean" }, drop: { type: "boolean" } } })

const recorded = recordedPromises()
const current = await currentPromises(await publicNames(), await helpPages())
const shapes = shapesOf(await currentReplies())
const gone = without(recorded, current)
const broken = [
  ...(flags.drop ? [] : gone),
  ...brokenShapes(recordedShapes(), shapes),
  ...(await brokenTypes(entries, recordedTypes()))
    .filter(({ record }) => !(flags.drop && record === unreleased))
    .map(({ record, what, why }) => `types/${record}: ${what}: ${why}`),
]
if (broken.length > 0) {
  const advice = "If no release has promised them, add --drop, or for a reply's field edit shapes.txt."
  console.error(`These no longer hold. ${advice}\n${broken.join("\n")}`)
  process.exit(1)
}
writeFileSync(promisesFile, `${current.join("\n")}\n`)
writeFileSync(shapesFile, formatShapes(mergedShapes(recordedShapes(), shapes)))
await recordUnreleasedTypes(entries)
console.log(`${current.length} promises: ${without(current, recorded).length} added, ${gone.length} dropped.`)

if (flags.database) {
  await recordDatabase(version)
  console.log(`Recorded the database of ${version}.`)
}
