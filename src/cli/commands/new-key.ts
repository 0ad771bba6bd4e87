import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import { Admin } from "../../tasks/admin.ts"
import { withDatabase } from "../database.ts"
import { dbFlag } from "../flags.ts"
import { plainText, print } from "../output.ts"

export const command = Command.make("new-key", { db: dbFlag }, ({ db }) =>
  Effect.gen(function* () {
    const source = yield* (yield* Admin).adoptKey
    yield* print(
      plainText(`New secrets are encrypted with the key in ${source}. Stored ones still need their own key.`),
    )
  }).pipe(Effect.provide(Admin.layer), withDatabase(db)),
).pipe(
  Command.withDescription("Accept another key for new secrets, when the database's key is lost"),
  Command.withExamples([
    { command: "snap new-key", description: "Accept SNAP_SECRET_KEY or the key file, which is made if it is missing" },
  ]),
)
