<deleteRequest xmlns="urn:oasis:names:tc:SPML:2:0"><psoID ID="erika" targetID="identities"/><capabilityData mustUnderstand="false"/></deleteRequest>
