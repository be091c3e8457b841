<lookupRequest xmlns="urn:oasis:names:tc:SPML:2:0" returnData="data"><psoID ID="erika" targetID="identities"/></lookupRequest>
