import process from "node:process";
import * as ratchet from "@ratchet/store";
import { mainJob } from "./main_job.js";

await mainJob(ratchet, process.argv[2]);
