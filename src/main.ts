import { dispatch } from "./cli/dispatch.ts";
import { declareObsProgram, HOST_ARGUMENT } from "./platform/host-command.ts";

declareObsProgram();
if (process.argv[2] === HOST_ARGUMENT) {
  await (await import("./hooks/plugins/host/serve.ts")).serve();
} else {
  // An explicit exit: an idle connection must not keep obs alive. All output is written synchronously.
  process.exit(await dispatch(process.argv.slice(2), process.env));
}
